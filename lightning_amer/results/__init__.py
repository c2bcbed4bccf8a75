"""What a run hands back: the result, the stored formats, the summary and the report."""
