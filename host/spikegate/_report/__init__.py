"""report.html, and the page and plots that the other HTML views share."""
