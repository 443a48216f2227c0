"""Questions to put to a fit: are these the right clusters, and what does a coefficient average?"""
