"""What a modeller asks once there is an answer."""
