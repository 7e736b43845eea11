"""What the sweeps on one cluster tell its scheduler: for the dashboard's page, and to share the workers."""
