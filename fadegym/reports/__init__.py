"""Results for people and for programs: tables, JSON and report files."""
