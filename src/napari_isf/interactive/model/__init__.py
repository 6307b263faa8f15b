"""The small U-Net that predicts the organ in a view, and its input features."""
