"""Physics and traffic. Nothing here knows of Gymnasium."""
