# Writes r_values.json from panel.csv. Run it in this folder: Rscript r_values.R
suppressMessages({
  library(sandwich); library(clubSandwich); library(plm); library(estimatr); library(jsonlite)
})
panel <- read.csv("panel.csv")
slopes <- c("x", "z")
block <- function(v) unname(as.matrix(v)[slopes, slopes])

one_case <- function(effects, balanced, weighted) {
  data <- if (balanced) panel else panel[panel$kept == 1, ]
  data$weight <- if (weighted) data$w else 1
  formula <- reformulate(c(slopes, sprintf("factor(%s)", effects)), "y")
  fit <- if (weighted) lm(formula, data, weights = weight) else lm(formula, data)
  cr2 <- vcovCR(fit, data$group, type = "CR2")
  htz <- Wald_test(fit, constrain_zero(slopes), cr2, test = "HTZ")
  each <- coef_test(fit, cr2, coefs = slopes)
  by_year <- vcovCR(fit, data$year, type = "CR2")
  values <- list(
    effects = I(effects), balanced = balanced, weighted = weighted,
    params = unname(coef(fit)[slopes]),
    nonrobust = block(vcov(fit)),
    cr0 = block(vcovCR(fit, data$group, type = "CR0")),
    cr2 = block(cr2), cr2_df = each$df_Satt, cr2_pvalues = each$p_Satt,
    htz = c(htz$Fstat, htz$df_denom, htz$p_val),
    cr2_by_year = block(by_year), cr2_by_year_df = coef_test(fit, by_year, coefs = slopes)$df_Satt,
    two_way_cr0 = block(vcovCL(fit, ~ group + year, type = "HC0", cadjust = FALSE)),
    driscoll_kraay = block(vcovPL(fit, cluster = ~unit, order.by = ~year, lag = 2, adjust = FALSE))
  )
  for (type in c("HC0", "HC1", "HC2", "HC3")) values[[type]] <- block(vcovHC(fit, type))
  # With dummies nested in the clusters, clubSandwich's CR3 inverts a singular matrix.
  if (!"unit" %in% effects) values$cr3 <- block(vcovCR(fit, data$group, type = "CR3"))
  if (length(effects) == 0) {
    values$cr1 <- block(vcovCL(fit, ~group, type = "HC1"))
    values$two_way <- block(vcovCL(fit, ~ group + year, type = "HC1"))
    values$three_way <- block(vcovCL(fit, ~ group + year + shift, type = "HC1"))
    values$three_way_repaired <- block(vcovCL(fit, ~ group + year + shift, type = "HC1", fix = TRUE))
  }
  if (!weighted && all(effects == "unit")) {
    robust <- lm_robust(formula, data, clusters = group, se_type = "CR2")
    values$estimatr_df <- unname(robust$df[slopes])
    model <- if (length(effects)) "within" else "pooling"
    by_plm <- plm(y ~ x + z, data, index = c("unit", "year"), model = model)
    values$plm_scc <- block(vcovSCC(by_plm, type = "HC0", maxlag = 2))
    if (balanced) values$plm_nw <- block(vcovNW(by_plm, type = "HC0", maxlag = 2))
  }
  values
}

cases <- list()
for (effects in list(character(), "unit", "year", c("unit", "year"), c("unit", "year", "shift")))
  for (balanced in c(TRUE, FALSE))
    for (weighted in c(FALSE, TRUE))
      cases[[length(cases) + 1]] <- one_case(effects, balanced, weighted)

packages <- c("sandwich", "clubSandwich", "plm", "estimatr")
versions <- sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE)
lines <- sapply(cases, toJSON, digits = I(13), auto_unbox = TRUE)
writeLines(c(
  paste0('{"versions": ', toJSON(versions, auto_unbox = TRUE), ', "cases": ['),
  paste(lines, collapse = ",\n"), "]}"
), "r_values.json")
