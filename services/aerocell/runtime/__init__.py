"""What the services share: access control, HTTP, Redis, logs, and starting and stopping."""
