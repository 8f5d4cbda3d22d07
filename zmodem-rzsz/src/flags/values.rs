//! The values that flags take. An error says what was wanted.

use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A value, or a description of the values that would do.
pub type Parsed<T> = Result<T, String>;

pub fn number(value: &OsStr) -> Parsed<u32> {
    value.to_str().and_then(|text| text.parse().ok()).ok_or_else(|| "a number".into())
}

pub fn within(least: u32, most: u32, value: &OsStr) -> Parsed<u32> {
    let number = number(value).ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("a number from {least} to {most}"))
}

pub fn seconds(least: u32, value: &OsStr) -> Parsed<Duration> {
    within(least, u32::MAX, value).map(|seconds| Duration::from_secs(seconds.into()))
}

/// `+N` seconds from now, or the next time that the local clock shows `HH:MM`.
pub fn moment(value: &OsStr) -> Parsed<SystemTime> {
    let now = SystemTime::now();
    let text = value.to_str().unwrap_or_default();
    let wait = match text.strip_prefix('+') {
        Some(count) => count.parse::<u32>().ok(),
        None => seconds_until(text, now),
    };
    wait.and_then(|seconds| now.checked_add(Duration::from_secs(seconds.into())))
        .ok_or_else(|| "HH:MM or +SECONDS".into())
}

fn seconds_until(clock: &str, now: SystemTime) -> Option<u32> {
    const DAY: i32 = 24 * 3600;
    let (hour, minute) = clock.split_once(':')?;
    let hour = hour.parse().ok().filter(|hour| (0..24).contains(hour))?;
    let minute = minute.parse().ok().filter(|minute| (0..60).contains(minute))?;
    let since_midnight = |hour: i32, minute: i32| hour * 3600 + minute * 60;
    let local = local_time(now)?;
    let wait = since_midnight(hour, minute) - since_midnight(local.tm_hour, local.tm_min);
    (wait - local.tm_sec).rem_euclid(DAY).try_into().ok()
}

fn local_time(time: SystemTime) -> Option<libc::tm> {
    let seconds = time.duration_since(UNIX_EPOCH).ok()?.as_secs().try_into().ok()?;
    let mut local = MaybeUninit::uninit();
    // SAFETY: both pointers are valid, and the result is null or points to `local`, filled in.
    unsafe { libc::localtime_r(&seconds, local.as_mut_ptr()).as_ref().copied() }
}
