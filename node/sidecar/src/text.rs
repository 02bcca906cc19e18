//! How bytes, durations and groups are written in HTTP.

use axum::http::HeaderMap;
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use terrace_sidecar_core::Error;

const GROUPS_HEADER: &str = "terrace-groups";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn escape(bytes: &[u8]) -> String {
    percent_encode(bytes, RESERVED).to_string()
}

pub fn unescape(what: &str, text: &str) -> Result<Bytes, Error> {
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !text.split('%').skip(1).all(is_escape) {
        return Err(Error::invalid(format!("the {what} is not percent-encoded; a % in a {what} is written %25")));
    }
    Ok(percent_decode_str(text).collect())
}

pub fn group(text: &str) -> Result<String, Error> {
    String::from_utf8(unescape("group", text)?.into()).map_err(|_| Error::invalid("a group's name is not UTF-8"))
}

pub fn groups(headers: &HeaderMap) -> Result<Vec<String>, Error> {
    let mut groups = Vec::new();
    for list in headers.get_all(GROUPS_HEADER) {
        let list = list.to_str().map_err(|_| Error::invalid(format!("{GROUPS_HEADER} is not percent-encoded")))?;
        for name in list.split(',').map(str::trim).filter(|name| !name.is_empty()) {
            groups.push(group(name)?);
        }
    }
    Ok(groups)
}

pub fn base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub fn duration(name: &str, text: &str) -> Result<prost_types::Duration, Error> {
    let duration = terrace_runtime::duration::parse(text).ok().and_then(|duration| duration.try_into().ok());
    duration.ok_or_else(|| Error::invalid(format!("{name} must be a duration such as 90s or 1h30m")))
}

pub fn seconds(duration: prost_types::Duration) -> f64 {
    duration.seconds as f64 + f64::from(duration.nanos) / 1e9
}
