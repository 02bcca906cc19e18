//! Text for a terminal.

use std::time::Duration;

use terrace_proto::v1::Usage;

/// The most caches that an overview names.
pub const MOST_NAMED: usize = 64;

/// Aligns the columns, and leaves out those that no row fills.
pub fn table<const N: usize>(head: [&str; N], rows: Vec<[String; N]>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().filter(|&width| width > 0);
    let widths: [_; N] = std::array::from_fn(|column| width(column).map(|width| width.max(head[column].len())));
    let line = |cells: [&str; N]| {
        let cells = cells.iter().zip(widths).filter_map(|(cell, width)| Some(format!("{cell:0$}  ", width?)));
        printable(cells.collect::<String>().trim_end()) + "\n"
    };
    [head].into_iter().chain(rows.iter().map(|row| row.each_ref().map(String::as_str))).map(line).collect()
}

/// One on each line, with their names aligned. Those without a value are left out.
pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, Option<String>)>) -> String {
    let facts: Vec<_> = facts.into_iter().filter_map(|(name, fact)| Some((name, fact?))).collect();
    let width = facts.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    facts.iter().map(|(name, fact)| format!("{name:width$} {}\n", printable(fact))).collect()
}

/// As it is, if that is plain text. Otherwise as bash and zsh read it, such as `$'a\x00b'`.
pub fn shown_key(key: &[u8]) -> String {
    let is_plain = |text: &&str| {
        !text.is_empty() && text.trim() == *text && !text.starts_with("$'") && !text.contains(char::is_control)
    };
    str::from_utf8(key).ok().filter(is_plain).map_or_else(|| format!("$'{}'", key.escape_ascii()), Into::into)
}

/// To a second, or below ten of them to a millisecond.
pub fn rounded(time: Duration) -> String {
    let time = if time.as_secs() < 10 {
        Duration::from_millis(time.as_millis() as u64)
    } else {
        Duration::from_secs(time.as_secs())
    };
    humantime::format_duration(time).to_string()
}

/// Messages from a cluster may quote anything.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// The first names, and how many more there are.
pub fn some_of<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    let more = names.len().saturating_sub(MOST_NAMED);
    let first = names.take(MOST_NAMED).collect::<Vec<_>>().join(", ");
    if more == 0 { first } else { format!("{first} and {more} more") }
}

pub fn size(bytes: u64) -> String {
    scaled(bytes as f64, 1024.0, ["B", "Ki", "Mi", "Gi", "Ti"])
}

pub fn count(number: f64) -> String {
    scaled(number, 1000.0, ["", "k", "M", "G", "T"])
}

fn scaled(number: f64, step: f64, units: [&str; 5]) -> String {
    let power = (1..5).take_while(|&power| number >= step.powi(power)).last().unwrap_or(0);
    let number = number / step.powi(power);
    format!("{number:.*}{}", usize::from(power > 0 && number < 100.0), units[power as usize])
}

pub fn memory(usage: &Usage) -> String {
    format!("{} of {}", size(usage.used_bytes), size(usage.budget_bytes))
}

pub fn entries(usage: &Usage) -> String {
    count(usage.caches.iter().map(|cache| cache.entries as f64).sum::<f64>().abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_aligned_and_text_stays_text() {
        let rows = vec![[size(1536), String::new(), count(999.0)], ["\x1b[2J".into(), String::new(), count(250e3)]];
        assert_eq!(table(["A", "B", "C"], rows), "A      C\n1.5Ki  999\n [2J   250k\n");
    }

    #[test]
    fn a_key_that_is_no_plain_text_is_quoted_for_a_shell() {
        let keys = ["user:é 1".as_bytes(), b"", b"it's\n\xff", b" a", b"$'a'"];
        assert_eq!(keys.map(shown_key), ["user:é 1", "$''", r"$'it\'s\n\xff'", "$' a'", r"$'$\'a\''"]);
    }
}
