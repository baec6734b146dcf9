"""What steps on a fixed mesh share with adaptive ones."""
