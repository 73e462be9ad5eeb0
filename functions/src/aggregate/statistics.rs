//! Variance, covariance and linear regression.
//!
//! The states hold sums of squared *deviations*, updated by the method of Youngs and Cramer, since sums of squares
//! lose every digit when the mean is large beside the spread.

use bvdb_types::Result;

use crate::accumulator::Fold;
use crate::registry::Registry;
use crate::typed::Output;

pub(super) fn register(registry: &mut Registry) {
    let spread = |conclude| Spread { moments: Moments::default(), conclude };
    registry.aggregate("var_samp(x)", "The variance of a sample.").alias("variance").fold(spread(|x| x.variance(1.0)));
    registry.aggregate("var_pop(x)", "The variance of a population.").fold(spread(|x| x.variance(0.0)));
    registry
        .aggregate("stddev_samp(x)", "The standard deviation of a sample.")
        .alias("stddev")
        .fold(spread(|x| x.variance(1.0).map(f64::sqrt)));
    registry
        .aggregate("stddev_pop(x)", "The standard deviation of a population.")
        .fold(spread(|x| x.variance(0.0).map(f64::sqrt)));
    register_pairs(registry);
}

fn register_pairs(registry: &mut Registry) {
    let mut add = |usage, help, conclude: fn(&Pairs) -> Option<f64>| {
        registry.aggregate(usage, help).fold(Paired { pairs: Pairs::default(), conclude });
    };
    add("covar_samp(y, x)", "The covariance of a sample.", |p| {
        (p.x.count > 1.0).then(|| p.products / (p.x.count - 1.0))
    });
    add("covar_pop(y, x)", "The covariance of a population.", |p| p.any(p.products / p.x.count));
    add("corr(y, x)", "Pearson's correlation coefficient.", |p| {
        (p.x.squares != 0.0 && p.y.squares != 0.0).then(|| p.products / (p.x.squares * p.y.squares).sqrt())
    });
    add("regr_slope(y, x)", "The slope of the least-squares line.", |p| p.sloped(p.products / p.x.squares));
    add("regr_intercept(y, x)", "Where that line meets x = 0.", |p| {
        p.sloped((p.y.sum - p.x.sum * p.products / p.x.squares) / p.x.count)
    });
    add("regr_r2(y, x)", "The square of the correlation coefficient.", |p| {
        p.sloped(if p.y.squares == 0.0 { 1.0 } else { p.products * p.products / (p.x.squares * p.y.squares) })
    });
    add("regr_avgx(y, x)", "The mean of x.", |p| p.any(p.x.sum / p.x.count));
    add("regr_avgy(y, x)", "The mean of y.", |p| p.any(p.y.sum / p.y.count));
    add("regr_sxx(y, x)", "The sum of the squared deviations of x.", |p| p.any(p.x.squares));
    add("regr_syy(y, x)", "The sum of the squared deviations of y.", |p| p.any(p.y.squares));
    add("regr_sxy(y, x)", "The sum of the products of the deviations.", |p| p.any(p.products));
    registry
        .aggregate("regr_count(y, x)", "The number of rows in which neither is NULL.")
        .fold(Paired { pairs: Pairs::default(), conclude: |p| p.x.count as i64 });
}

#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: f64,
    /// Of the deviations from the mean.
    squares: f64,
}

impl Moments {
    /// Adds a value. Gives its deviation from the new mean times the count, and the weight of that figure's square.
    #[inline]
    fn add(&mut self, x: f64) -> (f64, f64) {
        let before = self.count;
        self.count += 1.0;
        self.sum += x;
        let (deviation, divisor) = (x * self.count - self.sum, (self.count * before).max(1.0));
        self.squares += deviation * deviation / divisor;
        (deviation, 1.0 / divisor)
    }

    /// Adds other values. Gives the difference of the two means, and the weight of its square.
    fn merge(&mut self, other: Self) -> (f64, f64) {
        let count = self.count + other.count;
        let (difference, weight) = match self.count * other.count {
            0.0 => (0.0, 0.0),
            pairs => (self.sum / self.count - other.sum / other.count, pairs / count),
        };
        let squares = self.squares + other.squares + weight * difference * difference;
        *self = Self { count, sum: self.sum + other.sum, squares };
        (difference, weight)
    }

    fn variance(&self, lost_freedom: f64) -> Option<f64> {
        (self.count > lost_freedom).then(|| self.squares / (self.count - lost_freedom))
    }
}

#[derive(Clone)]
struct Spread {
    moments: Moments,
    conclude: fn(&Moments) -> Option<f64>,
}

impl Fold for Spread {
    type Input = (f64,);
    type Output = Option<f64>;

    #[inline]
    fn add(&mut self, (x,): (f64,)) -> Result<()> {
        self.moments.add(x);
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.moments.merge(later.moments);
        Ok(())
    }

    fn finish(&mut self) -> Option<f64> {
        (self.conclude)(&self.moments)
    }
}

#[derive(Clone, Default)]
struct Pairs {
    x: Moments,
    y: Moments,
    /// Of the deviations from the means.
    products: f64,
}

impl Pairs {
    /// The result, if there are rows.
    fn any(&self, result: f64) -> Option<f64> {
        (self.x.count > 0.0).then_some(result)
    }

    /// The result, if the line is not vertical.
    fn sloped(&self, result: f64) -> Option<f64> {
        (self.x.squares != 0.0).then_some(result)
    }
}

#[derive(Clone)]
struct Paired<R> {
    pairs: Pairs,
    conclude: fn(&Pairs) -> R,
}

impl<R: Output + Clone> Fold for Paired<R> {
    type Input = (f64, f64);
    type Output = R;

    fn add(&mut self, (y, x): (f64, f64)) -> Result<()> {
        let ((dx, weight), (dy, _)) = (self.pairs.x.add(x), self.pairs.y.add(y));
        self.pairs.products += dx * dy * weight;
        Ok(())
    }

    fn merge(&mut self, Self { pairs: later, .. }: &Self) -> Result<()> {
        let ((dx, weight), (dy, _)) = (self.pairs.x.merge(later.x), self.pairs.y.merge(later.y));
        self.pairs.products += later.products + dx * dy * weight;
        Ok(())
    }

    fn finish(&mut self) -> R {
        (self.conclude)(&self.pairs)
    }
}
