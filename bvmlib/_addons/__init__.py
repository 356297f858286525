"""What a plain calibration does without. A task loads each add-on where it is asked for."""
