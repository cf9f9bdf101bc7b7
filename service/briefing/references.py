"""The papers that a methods paragraph can cite."""

REFERENCES = {
    "renewal": (
        "Fraser C (2007). Estimating individual and household reproduction numbers in an emerging epidemic. "
        "PLoS ONE 2, e758. doi:10.1371/journal.pone.0000758"
    ),
    "cori": (
        "Cori A, Ferguson NM, Fraser C, Cauchemez S (2013). A new framework and software to estimate "
        "time-varying reproduction numbers during epidemics. American Journal of Epidemiology 178, 1505-1512. "
        "doi:10.1093/aje/kwt133"
    ),
    "r0": (
        "Diekmann O, Heesterbeek JAP, Roberts MG (2010). The construction of next-generation matrices for "
        "compartmental epidemic models. Journal of the Royal Society Interface 7, 873-885. "
        "doi:10.1098/rsif.2009.0386"
    ),
    "de": (
        "Tanabe R, Fukunaga AS (2014). Improving the search performance of SHADE using linear population size "
        "reduction. IEEE Congress on Evolutionary Computation, 1658-1665. doi:10.1109/CEC.2014.6900380"
    ),
    "sandwich": (
        "Zeileis A (2006). Object-oriented computation of sandwich estimators. Journal of Statistical "
        "Software 16(9), 1-16. doi:10.18637/jss.v016.i09"
    ),
    "archive": (
        "ter Braak CJF, Vrugt JA (2008). Differential evolution Markov chain with snooker updater and fewer "
        "chains. Statistics and Computing 18, 435-446. doi:10.1007/s11222-008-9104-9"
    ),
    "pmcmc": (
        "Andrieu C, Doucet A, Holenstein R (2010). Particle Markov chain Monte Carlo methods. Journal of the "
        "Royal Statistical Society B 72, 269-342. doi:10.1111/j.1467-9868.2009.00736.x"
    ),
    "r_hat": (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718. "
        "doi:10.1214/20-BA1221"
    ),
    "loo": (
        "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using leave-one-out "
        "cross-validation and WAIC. Statistics and Computing 27, 1413-1432. doi:10.1007/s11222-016-9696-4"
    ),
    "bootstrap": (
        "Chowell G (2017). Fitting dynamic models to epidemic outbreaks with quantified uncertainty: a primer "
        "for parameter uncertainty, identifiability, and forecasts. Infectious Disease Modelling 2, 379-398. "
        "doi:10.1016/j.idm.2017.08.001"
    ),
    "profile": (
        "Raue A, Kreutz C, Maiwald T, et al. (2009). Structural and practical identifiability analysis of "
        "partially observed dynamical models by exploiting the profile likelihood. Bioinformatics 25, "
        "1923-1929. doi:10.1093/bioinformatics/btp358"
    ),
    "aicc": (
        "Hurvich CM, Tsai CL (1989). Regression and time series model selection in small samples. Biometrika "
        "76, 297-307. doi:10.1093/biomet/76.2.297"
    ),
    "wis": (
        "Bracher J, Ray EL, Gneiting T, Reich NG (2021). Evaluating epidemic forecasts in an interval format. "
        "PLoS Computational Biology 17, e1008618. doi:10.1371/journal.pcbi.1008618"
    ),
}
