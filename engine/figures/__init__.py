"""Every figure, drawn once for Python, the report and the web page."""
