PRIORS = dict.fromkeys(["tv", "tv-hessian", "t-log", "patches"])
