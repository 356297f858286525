"""The emulator, for slow models."""
