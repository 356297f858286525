"""The public functions and `Calibration`. Only this package joins add-ons to the method."""
