# Freezes clubSandwich's CR2 and CR3, and estimatr's CR2, of models other than least squares.
# Run in this folder: Rscript other_models_leverage.R
suppressMessages({library(clubSandwich); library(estimatr); library(AER); library(jsonlite)})

d <- subset(read.csv("panel.csv"), kept == 1)
# The same columns as in tests/interop/models.py.
d <- transform(d, hit = as.numeric(y > 1), count = floor(abs(y)), size = exp(y / 4),
               q1 = x + shift / 2, q2 = x * w)
tight <- glm.control(epsilon = 1e-15, maxit = 200)
# A second fit from the optimum, since glm keeps the working weights of its last step but one.
exact <- function(fit) update(fit, start = coef(fit))

# With effects nested in the clusters, the reference is the last reweighted regression.
last_step <- function(fit) {
  root <- sqrt(weights(fit, "working"))
  columns <- model.matrix(fit) * root
  outcome <- (predict(fit) + residuals(fit, "working")) * root
  lm(outcome ~ 0 + ., data.frame(outcome, columns))
}
counted <- subset(d, ave(count, unit) > 0 & ave(count, unit, FUN = length) > 1)

fits <- list(
  logit = exact(glm(hit ~ x + z, binomial(), d, control = tight)),
  probit = exact(glm(hit ~ x + z, binomial("probit"), d, control = tight)),
  poisson = exact(glm(count ~ x + z + offset(log(w) + shift / 10), poisson(), d, control = tight)),
  gamma = exact(glm(size ~ x + z, Gamma("log"), d, weights = w, control = tight)),
  poisson_years = exact(glm(count ~ x + z + factor(year), poisson(), d, weights = w, control = tight)),
  poisson_two_way = last_step(exact(
    glm(count ~ x + z + factor(year) + factor(unit), poisson(), counted, control = tight)
  )),
  iv = ivreg(y ~ z + x | z + q1 + q2, data = d),
  weighted_iv = ivreg(y ~ z + x | z + q1 + q2, data = d, weights = w),
  iv_two_way = ivreg(y ~ z + x + factor(year) + factor(unit) |
                       z + q1 + q2 + factor(year) + factor(unit), data = d, weights = w)
)
slopes <- c("x", "z")
values <- lapply(names(fits), function(name) {
  fit <- fits[[name]]
  group <- if (name == "poisson_two_way") counted$group else d$group
  V <- vcovCR(fit, group, type = "CR2")
  joint <- Wald_test(fit, constrain_zero(slopes), V, test = "HTZ")
  found <- list(
    cr2 = unname(as.matrix(V)[slopes, slopes]),
    df = coef_test(fit, V, coefs = slopes)[slopes, "df_Satt"],
    joint = c(joint$Fstat, joint$df_denom)
  )
  if (!grepl("two_way", name)) {
    found$cr3 <- unname(as.matrix(vcovCR(fit, group, type = "CR3"))[slopes, slopes])
  }
  found
})
names(values) <- names(fits)
peer <- iv_robust(y ~ z + x | z + q1 + q2, d, clusters = group, se_type = "CR2")
values$estimatr_iv <- list(cr2 = unname(vcov(peer)[slopes, slopes]), df = unname(peer$df[slopes]))

lines <- paste0('"', names(values), '": ', sapply(values, toJSON, digits = I(13)))
writeLines(c(
  paste0('{"clubSandwich": "', packageVersion("clubSandwich"), '", "estimatr": "',
         packageVersion("estimatr"), '", "fits": {'),
  paste(lines, collapse = ",\n"), "}}"
), "other_models_leverage.json")
