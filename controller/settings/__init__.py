"""Units, and the rig-file sections that the controller reads."""
