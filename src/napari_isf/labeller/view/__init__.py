"""The part of the image around the object, at its own scale and contrast."""
