//! Functions of numbers.

use yoredb_common::{Result, Value};

use super::{Flow, Function, float, function, integer};
use crate::exec::Context;
use crate::value::overflow;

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
    function("round", 1..=2, round),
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
    real!("haversin", |angle| (1.0 - angle.cos()) / 2.0),
    real!("degrees", f64::to_degrees),
    real!("radians", f64::to_radians),
];

/// A tie goes up when rounding to a whole number, and away from zero at any other precision.
fn round(args: &[Value], _: &Context<'_>) -> Result<Value> {
    let number = float(&args[0])?;
    let digits = args.get(1).map_or(Ok(0), integer)?.clamp(-400, 400);
    if digits == 0 {
        return Ok(if number - number.floor() >= 0.5 { number.ceil() } else { number.floor() }.into());
    }
    // Moving the point in the text keeps 1.005 a tie, which multiplying by 100 would not.
    let shift =
        |number: f64, by: i64| format!("{number}e{by}").parse().ok().filter(|moved: &f64| moved.is_finite());
    Ok(shift(number, digits).and_then(|moved| shift(moved.round(), -digits)).unwrap_or(number).into())
}
