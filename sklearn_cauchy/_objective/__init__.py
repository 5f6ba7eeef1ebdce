"""What is minimised: losses, penalties, scales and the criterion for a support's size."""
