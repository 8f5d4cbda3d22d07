//! Keyword arguments to [`Options`].

use std::time::Duration;

use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use zmodem_core::{Attention, Check, Compress, Escape, Existing, Options, Profile, Protocol};

use crate::errors::exception;

const PROTOCOLS: &[(&str, Protocol)] = &[
    ("zmodem", Protocol::Zmodem),
    ("ymodem", Protocol::Ymodem),
    ("ymodem_g", Protocol::YmodemG),
    ("xmodem", Protocol::Xmodem),
];
const PROFILES: &[(&str, Profile)] =
    &[("standard", Profile::Standard), ("physio", Profile::Physio)];
pub const ESCAPES: &[(&str, Escape)] = &[
    ("standard", Escape::Standard),
    ("minimal", Escape::Minimal),
    ("ssh", Escape::Ssh),
    ("controls", Escape::Controls),
    ("all", Escape::All),
];
const CHECKS: &[(&str, Check)] =
    &[("crc32", Check::Crc32), ("crc16", Check::Crc16), ("sum", Check::Sum)];
const COMPRESSIONS: &[(&str, Compress)] =
    &[("none", Compress::None), ("lzw", Compress::Lzw), ("rle", Compress::Rle)];
pub const EXISTING: &[(&str, Existing)] = &[
    ("rename", Existing::Rename),
    ("skip", Existing::Skip),
    ("overwrite", Existing::Overwrite),
    ("sender", Existing::Sender),
    ("append", Existing::Append),
    ("newer", Existing::Newer),
    ("newer_or_longer", Existing::NewerOrLonger),
    ("different", Existing::Different),
    ("different_crc", Existing::DifferentCrc),
];

/// The value that has this name.
pub fn named<T: Copy>(choices: &[(&str, T)], name: &str) -> PyResult<T> {
    choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        PyValueError::new_err(format!("{name:?} is not one of {}", names.join(", ")))
    })
}

/// The name of this value.
pub fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: &T) -> Option<&'static str> {
    choices.iter().find(|choice| choice.1 == *value).map(|choice| choice.0)
}

pub fn seconds(value: f64) -> PyResult<Duration> {
    Duration::try_from_secs_f64(value)
        .map_err(|_| PyValueError::new_err(format!("{value} is not a usable number of seconds")))
}

/// `None` stands for an option's default.
pub fn parse(keywords: &Bound<'_, PyDict>) -> PyResult<Options> {
    let py = keywords.py();
    let mut options = Options::default();
    for (name, value) in keywords.iter().filter(|(_, value)| !value.is_none()) {
        set(&mut options, &name.to_string(), &value).map_err(|error| {
            let message = format!("{name}: {}", error.value(py));
            if error.is_instance_of::<PyOverflowError>(py) {
                PyValueError::new_err(format!("{name}: {value} is out of range"))
            } else if error.is_instance_of::<PyValueError>(py) {
                PyValueError::new_err(message)
            } else {
                PyTypeError::new_err(message)
            }
        })?;
    }
    Ok(options)
}

fn set(options: &mut Options, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
    macro_rules! plain {
        ($($field:ident)*) => {
            match name {
                $(stringify!($field) => options.$field = value.extract()?,)*
                _ => return Err(PyTypeError::new_err("there is no such option")),
            }
        };
    }
    let text = || value.extract::<String>();
    match name {
        "protocol" => options.protocol = named(PROTOCOLS, &text()?)?,
        "profile" => options.profile = named(PROFILES, &text()?)?,
        "escape" => options.escape = named(ESCAPES, &text()?)?,
        "check" => options.check = named(CHECKS, &text()?)?,
        "compress" => options.compress = named(COMPRESSIONS, &text()?)?,
        "existing" => options.existing = Some(named(EXISTING, &text()?)?),
        "attention" => options.attention = Attention::new(value.extract()?).map_err(exception)?,
        "timeout" => options.timeout = Some(seconds(value.extract()?)?),
        "start_timeout" => options.start_timeout = Some(seconds(value.extract()?)?),
        _ => plain!(
            fallback extension text binary resume resume_existing resume_unchecked only_existing
            recursive sparse subpacket window pace adaptive half_duplex invite free_space challenge
            commands can_break max_bytes max_files sync strict padding fixed_blocks deflate
        ),
    }
    Ok(())
}
