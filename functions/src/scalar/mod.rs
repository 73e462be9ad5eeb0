//! The scalar functions and operators, a topic to a file.

mod arithmetic;
mod comparison;
mod math;
mod period;
mod random;
mod text;
mod time;
mod uuid;

pub(crate) use arithmetic::{finite_unless, integer_overflow};
pub(crate) use period::TIME_TYPES;
pub(crate) use text::compile_regex;
pub use text::{like_literals, like_prefix};
pub use time::template_needs_zone;
pub(crate) use time::{add_interval, add_interval_in, add_intervals, local_time, negate_interval, scale_interval};

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    comparison::register(registry);
    arithmetic::register(registry);
    math::register(registry);
    random::register(registry);
    uuid::register(registry);
    text::register(registry);
    time::register(registry);
    period::register(registry);
}
