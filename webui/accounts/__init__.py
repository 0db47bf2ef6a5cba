"""Who may use the web UI and the API. The controller knows nothing of these accounts."""
