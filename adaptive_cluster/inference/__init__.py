"""Reference distributions: what turns an estimate into p-values and intervals."""
