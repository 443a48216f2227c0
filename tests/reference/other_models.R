# Freezes sandwich's covariances of models other than least squares.
# Run in this folder: Rscript other_models.R
suppressMessages({library(sandwich); library(AER); library(jsonlite)})

d <- subset(read.csv("panel.csv"), kept == 1)
# The same columns as in tests/interop/models.py.
d <- transform(d, hit = as.numeric(y > 1), count = floor(abs(y)), size = exp(y / 4),
               q1 = x + shift / 2, q2 = x * w)
tight <- glm.control(epsilon = 1e-15, maxit = 200)
# A second fit from the optimum, since glm keeps the working weights of its last step but one.
exact <- function(fit) update(fit, start = coef(fit))

fits <- list(
  logit = exact(glm(hit ~ x + z, binomial(), d, control = tight)),
  probit = exact(glm(hit ~ x + z, binomial("probit"), d, control = tight)),
  poisson = exact(glm(count ~ x + z + offset(log(w) + shift / 10), poisson(), d, control = tight)),
  gamma = exact(glm(size ~ x + z, Gamma("log"), d, weights = w, control = tight)),
  iv = ivreg(y ~ z + x | z + q1 + q2, data = d),
  weighted_iv = ivreg(y ~ z + x | z + q1 + q2, data = d, weights = w)
)
values <- lapply(fits, function(fit) list(
  params = unname(coef(fit)),
  HC0 = sandwich(fit),
  cr0 = vcovCL(fit, d$group, type = "HC0", cadjust = FALSE),
  cr1 = vcovCL(fit, d$group, type = "HC1"),
  two_way = vcovCL(fit, d[c("group", "year")], type = "HC1", multi0 = FALSE)
))
lines <- paste0('"', names(values), '": ', sapply(values, toJSON, digits = I(13)))
writeLines(c(
  paste0('{"sandwich": "', packageVersion("sandwich"), '", "fits": {'),
  paste(lines, collapse = ",\n"), "}}"
), "other_models.json")
