# Writes r_values_*.csv. Run from this folder: Rscript r_values.R
# R 4.2.2 with rrcov 1.7-2, pcaPP 2.0-3 and robustbase 0.95-0, from Debian 12.
suppressMessages({library(rrcov); library(pcaPP)})

for (name in c("tall", "wide")) {
  X <- as.matrix(read.csv(paste0(name, ".csv")))
  set.seed(1)
  robpca <- PcaHubert(X, k = 3, alpha = 0.5, mcd = FALSE)
  spherical <- PcaLocantore(X, k = 3, delta = 1e-10)
  centered <- sweep(X, 2, l1median_VaZh(X, maxit = 5000, tol = 1e-12)$par)
  pp <- PCAproj(centered, k = 3, method = "mad", CalcMethod = "eachobs", update = FALSE, center = NULL)
  axes <- unclass(pp$loadings)
  values <- data.frame(
    robpca_sd = robpca@sd, robpca_od = robpca@od, robpca_outlier = 1 - robpca@flag,
    spherical_od = spherical@od,
    pcapp_sd = sqrt(rowSums(sweep(pp$scores, 2, pp$sdev, "/")^2)),
    pcapp_od = sqrt(rowSums((centered - centered %*% axes %*% t(axes))^2))
  )
  if (name == "tall") {
    distance <- function(fit) sqrt(mahalanobis(X, getCenter(fit), getCov(fit)))
    values$sde <- distance(CovSde(X, nsamp = 5000))
    values$ogk <- distance(CovOgk(X, niter = 2, beta = 0.9))
    values$mcd <- distance(CovMcd(X, alpha = 0.5))
    mve <- CovMve(X, alpha = 0.5, nsamp = 5000)
    values$mve <- distance(mve)
    values$mve_outlier <- 1 - getFlag(mve)
  }
  write.csv(signif(values, 10), paste0("r_values_", name, ".csv"), row.names = FALSE, quote = FALSE)
}
