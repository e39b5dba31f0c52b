// Numbers for reading: round values along an axis, and as many digits as a range needs.

/** `value` to a multiple of the power of ten at or below `resolution`. */
function formatted(value, resolution) {
  if (!Number.isFinite(value)) return "–";
  const magnitude = (number) => Math.floor(Math.log10(Math.abs(number)) + 1e-9);
  const unit = 10 ** magnitude(resolution);
  const units = Math.round(value / unit);
  if (!units) return "0";
  const rounded = Number((units * unit).toPrecision(Math.min(magnitude(units) + 1, 15)));
  const size = Math.abs(rounded);
  return size < 1e-5 || size >= 1e13 ? rounded.toExponential() : String(rounded);
}

/** At most about `count` round values from `low` to `high`, and their labels. */
function roundValues(low, high, count) {
  const least = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  const values = Array.from({ length }, (_, k) => (first + k) * step);
  return { values, labels: values.map((value) => formatted(value, step)) };
}

function clamped(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
