"""`fogmarket report`: a plan as one self-contained web page."""
