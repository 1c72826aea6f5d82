"""The suite: fixed tasks on which any agent gets one score."""
