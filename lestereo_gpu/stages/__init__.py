"""What each stage of a match decides, under its name in run.json. A backend does the work."""
