"""Special functions of log-densities, as SymPy objects. SciPy supplies their values."""

import sympy as sp

from fracinfer.equations.expressions.functions import RealFunction

LOG_ROOT_TWO_PI = sp.log(2 * sp.pi) / 2


class Within(RealFunction):
    """``Within(x, low, high)`` is x, or NaN outside that range: it is rejected, never clipped."""

    supplied_as = "within"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


class Log1p(RealFunction):
    supplied_as = "log1p"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])


class LogBeta(RealFunction):
    supplied_as = "betaln"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.polygamma(0, self.args[argindex - 1]) - sp.polygamma(0, sum(self.args))


class LogNormalCdf(RealFunction):
    supplied_as = "log_ndtr"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2 - LOG_ROOT_TWO_PI - self)


def student_log_density(nu: sp.Expr, z: sp.Expr) -> sp.Expr:
    constant = sp.loggamma((nu + 1) / 2) - sp.loggamma(nu / 2) - sp.log(nu * sp.pi) / 2
    return constant - (nu + 1) / 2 * Log1p(z**2 / nu)


class StudentCdf(RealFunction):
    """The distribution function of Student's t, of (degrees of freedom, z)."""

    supplied_as = "stdtr"

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        nu, z = self.args
        if argindex == 2:
            return sp.exp(student_log_density(nu, z))
        step = 1e-5 * nu  # this derivative has no closed form
        return (StudentCdf(nu + step, z) - StudentCdf(nu - step, z)) / (2 * step)


class UpperGamma(RealFunction):
    """The regularised upper incomplete gamma function of (a, x). The first is fixed."""

    supplied_as = "gammaincc"

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        a, x = self.args
        return -sp.exp((a - 1) * sp.log(x + 1e-300) - x - sp.loggamma(a))


class IncompleteBeta(RealFunction):
    """The regularised incomplete beta function of (a, b, x). The second is fixed."""

    supplied_as = "betainc"

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, x = self.args
        if argindex == 3:
            return sp.exp((a - 1) * sp.log(x) + (b - 1) * sp.log(1 - x + 1e-300) - LogBeta(a, b))
        step = 1e-6 * a  # this derivative has no closed form
        return (IncompleteBeta(a + step, b, x) - IncompleteBeta(a - step, b, x)) / (2 * step)
