"""Running a user's simulator: workers, journals and outside programs."""
