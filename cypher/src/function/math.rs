//! Functions of numbers.

use yoredb_common::{Result, Value};

use super::{Flow, Function, float, function, integer, text};
use crate::exec::Context;
use crate::value::{bad_argument, excerpt, overflow};

/// A function from one number to a float.
macro_rules! real {
    ($name:literal, $compute:expr) => {
        function($name, 1..=1, |args, _| float(&args[0]).map($compute).map(Value::Float))
    };
}

pub(super) const FUNCTIONS: &[Function] = &[
    function("abs", 1..=1, |args, _| match &args[0] {
        Value::Integer(integer) => integer.checked_abs().map(Value::Integer).ok_or_else(overflow),
        other => Ok(float(other)?.abs().into()),
    }),
    function("sign", 1..=1, |args, _| {
        float(&args[0]).map(|number| Value::Integer(i64::from(number > 0.0) - i64::from(number < 0.0)))
    }),
    function("round", 1..=3, round),
    function("isNaN", 1..=1, |args, _| Ok(float(&args[0])?.is_nan().into())),
    function("atan2", 2..=2, |args, _| Ok(float(&args[0])?.atan2(float(&args[1])?).into())),
    function("pi", 0..=0, |_, _| Ok(std::f64::consts::PI.into())),
    function("e", 0..=0, |_, _| Ok(std::f64::consts::E.into())),
    function("rand", 0..=0, |_, _| Ok(rand::random::<f64>().into())).with(Flow::Random),
    real!("ceil", f64::ceil),
    real!("floor", f64::floor),
    real!("sqrt", f64::sqrt),
    real!("exp", f64::exp),
    real!("log", f64::ln),
    real!("log10", f64::log10),
    real!("sin", f64::sin),
    real!("cos", f64::cos),
    real!("tan", f64::tan),
    real!("cot", |angle| angle.tan().recip()),
    real!("asin", f64::asin),
    real!("acos", f64::acos),
    real!("atan", f64::atan),
    real!("sinh", f64::sinh),
    real!("cosh", f64::cosh),
    real!("tanh", f64::tanh),
    real!("haversin", |angle| (1.0 - angle.cos()) / 2.0),
    real!("degrees", f64::to_degrees),
    real!("radians", f64::to_radians),
];

/// Without a mode, a tie goes up when rounding to a whole number, and away from zero at any other precision.
fn round(args: &[Value], _: &Context<'_>) -> Result<Value> {
    let number = float(&args[0])?;
    let digits = args.get(1).map_or(Ok(0), integer)?.clamp(-400, 400);
    let whole: fn(f64) -> f64 = match args.get(2).map(text).transpose()? {
        None if digits == 0 => |it| if it - it.floor() >= 0.5 { it.ceil() } else { it.floor() },
        None | Some("HALF_UP") => f64::round,
        Some("HALF_DOWN") => |it| if it.fract().abs() == 0.5 { it.trunc() } else { it.round() },
        Some("HALF_EVEN") => f64::round_ties_even,
        Some("UP") => |it| it.abs().ceil().copysign(it),
        Some("DOWN") => f64::trunc,
        Some("CEILING") => f64::ceil,
        Some("FLOOR") => f64::floor,
        Some(other) => {
            return Err(bad_argument(format!(
                "{} is not a rounding mode. They are UP, DOWN, CEILING, FLOOR, HALF_UP, HALF_DOWN and HALF_EVEN.",
                excerpt(other)
            )));
        }
    };
    // Moving the point in the text keeps 1.005 a tie, which multiplying by 100 would not.
    let shift =
        |number: f64, by: i64| format!("{number}e{by}").parse().ok().filter(|moved: &f64| moved.is_finite());
    Ok(shift(number, digits).and_then(|moved| shift(whole(moved), -digits)).unwrap_or(number).into())
}
