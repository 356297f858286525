"""What the notebooks, the template and the command share: folders, display and files."""
