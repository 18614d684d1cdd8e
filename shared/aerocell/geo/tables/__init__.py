"""The readers of users' tables: measurement logs, points and site lists."""
