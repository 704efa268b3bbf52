"""Pictures of finished runs, drawn with matplotlib."""
