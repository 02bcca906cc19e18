//! Which keys a scan is after.

use bytes::Bytes;

#[derive(Clone, Debug, PartialEq)]
pub enum KeyPattern {
    Prefix(Bytes),
    /// As Redis reads one, byte by byte. Any text is a glob: a class or an escape that is left open ends with it.
    Glob(Bytes),
}

impl KeyPattern {
    pub fn text(&self) -> &Bytes {
        let (Self::Prefix(text) | Self::Glob(text)) = self;
        text
    }

    /// Why a glob would match other keys than its author means.
    pub fn mistake(&self) -> Option<&'static str> {
        let Self::Glob(glob) = self else { return None };
        let mut rest = &glob[..];
        while let Some(&first) = rest.first() {
            let after = match first {
                b'[' => after_class(&rest[1..]),
                _ => rest.get(1 + usize::from(first == b'\\')..).or(Some(&[])),
            };
            let Some(after) = after else { return Some(r"the glob has a [ without its ]; write \[ for the character") };
            match &rest[..rest.len() - after.len()] {
                [b'[', b'!', ..] => return Some(r"in a glob, [^a] is any other byte than a; write [\!a] for ! or a"),
                class @ [b'[', ..] if !class.is_ascii() && str::from_utf8(class).is_ok() => {
                    return Some("a glob's [ ] matches one byte, so it cannot hold a letter outside ASCII");
                }
                _ => rest = after,
            }
        }
        None
    }

    /// Adds the bytes that it has looked at to `work`.
    pub fn matches(&self, key: &[u8], work: &mut usize) -> bool {
        match self {
            Self::Prefix(prefix) => {
                *work += prefix.len().min(key.len()) / 16;
                key.starts_with(prefix)
            }
            Self::Glob(glob) => glob_matches(glob, key, work),
        }
    }
}

fn after_class(class: &[u8]) -> Option<&[u8]> {
    match class {
        [b']', rest @ ..] => Some(rest),
        [b'\\', _, rest @ ..] | [_, b'-', _, rest @ ..] | [_, rest @ ..] => after_class(rest),
        [] => None,
    }
}

/// After a mismatch only the latest star has to take one more byte, so the work is at most the product of the lengths.
fn glob_matches(mut glob: &[u8], mut key: &[u8], work: &mut usize) -> bool {
    let mut after_star = None;
    loop {
        *work += 1;
        match (glob, key) {
            ([b'*'], _) | ([], []) => return true,
            ([b'*', rest @ ..], _) => (glob, after_star) = (rest, Some((rest, key))),
            ([_, ..], [byte, rest @ ..]) if let Some(next) = take(glob, *byte, work) => (glob, key) = (next, rest),
            _ => {
                let Some((start, [_, shorter @ ..])) = after_star else { return false };
                (glob, key, after_star) = (start, shorter, Some((start, shorter)));
            }
        }
    }
}

/// The rest of a glob, if its first part matches the byte.
fn take<'a>(glob: &'a [u8], byte: u8, work: &mut usize) -> Option<&'a [u8]> {
    let (is_negated, mut class) = match glob {
        [b'[', b'^', class @ ..] => (true, class),
        [b'[', class @ ..] => (false, class),
        [b'?', rest @ ..] => return Some(rest),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => return (*literal == byte).then_some(rest),
        [] => return None,
    };
    let mut is_in = false;
    loop {
        *work += 1;
        let (one, other, rest) = match class {
            [b']', rest @ ..] | rest @ [] => return (is_in != is_negated).then_some(rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [one, b'-', other, rest @ ..] => (one, other, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        is_in |= (*one.min(other)..=*one.max(other)).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_matches_the_whole_key() {
        for (glob, matching, others) in [
            ("user:*", &["user:", "user:1/2"][..], &["user", "a user:1"][..]),
            ("*a*b", &["ab", "xaxbxb"], &["", "ba", "abx"]),
            ("h?llo", &["hello", "h*llo"], &["hllo", "héllo"]),
            ("[ac-e]x", &["ax", "dx"], &["bx", "x", "-x"]),
            ("[^e-c]", &["a", "f"], &["d", ""]),
            (r"a\*[\]]\", &[r"a*]\"], &[r"ab]\", "a*]"]),
            ("[ab", &["a"], &["[ab"]),
            ("", &[""], &["a"]),
        ] {
            let matches = |key: &&str| KeyPattern::Glob(glob.into()).matches(key.as_bytes(), &mut 0);
            assert!(matching.iter().all(matches) && !others.iter().any(matches), "{glob}");
        }
    }

    #[test]
    fn a_glob_that_would_mislead_is_a_mistake() {
        let is_mistake = |glob: &[u8]| KeyPattern::Glob(Bytes::copy_from_slice(glob)).mistake().is_some();
        assert!(["user:[!0-8]", "*[é]*", "user:[1", r"[a\]", "[a-]"].iter().all(|it| is_mistake(it.as_bytes())));
        assert!(!["", r"\[!a", r"[\!a]", "é[a!]é", r"[^\]]\"].iter().any(|it| is_mistake(it.as_bytes())));
        assert!(!is_mistake(b"[\x80-\xff]"));
    }

    #[test]
    fn fuzz_the_work_of_a_glob() {
        terrace_fuzz::fuzz(&[&b"*a*a*a*[b-c]\0aaaaaaaaaaaaaaaaaaaab"[..], b"x?\\*\0xy*"], |input| {
            let (glob, key) = input.split_at(input.iter().position(|&byte| byte == 0).unwrap_or(0));
            let mut work = 0;
            let matches = glob_matches(glob, key.get(1..).unwrap_or_default(), &mut work);
            assert!(work <= 2 * (glob.len() + 2) * (key.len() + 2));
            matches
        });
    }
}
