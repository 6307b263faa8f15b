"""A small fitted network, which says where in a view the organ is."""
