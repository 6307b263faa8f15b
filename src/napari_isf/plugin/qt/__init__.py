"""Qt controls, dialogs and docks that all features share."""
