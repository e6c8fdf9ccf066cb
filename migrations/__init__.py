"""Alembic migrations, for SQLite and PostgreSQL alike. A released one is never edited."""
