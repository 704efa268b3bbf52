"""Tables of samples: text, JSON Lines, NumPy, WAV and Parquet, in and out."""
