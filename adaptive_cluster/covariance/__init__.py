"""From scores and groups to a covariance matrix and its degrees of freedom."""
