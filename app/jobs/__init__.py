"""The answers still owed, and their way to the workers and back."""
