//! Protobuf fields with numbers below 16, written and read in the order of their numbers.

use prost::Message;

const VARINT: u8 = 0;
const FIXED: u8 = 1;
const DELIMITED: u8 = 2;

/// One field, or a tuple of them.
pub trait Fields: Sized {
    fn size(&self) -> usize;
    fn write(self, out: &mut Vec<u8>);
}

pub struct Number(pub u8, pub u64);
pub struct Fixed(pub u8, pub u64);
pub struct Blob<'a>(pub u8, pub &'a [u8]);
pub struct Nested<T>(pub u8, pub T);
/// The fields of any message, by its generated encoder.
pub struct Generic<'a, M>(pub &'a M);

#[inline(always)]
fn varint_size(value: u64) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

#[inline(always)]
pub fn write_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline(always)]
fn write_head(field: u8, form: u8, value: u64, out: &mut Vec<u8>) {
    out.push(field << 3 | form);
    write_varint(value, out);
}

impl Fields for Number {
    #[inline(always)]
    fn size(&self) -> usize {
        if self.1 == 0 { 0 } else { 1 + varint_size(self.1) }
    }

    #[inline(always)]
    fn write(self, out: &mut Vec<u8>) {
        if self.1 != 0 {
            write_head(self.0, VARINT, self.1, out);
        }
    }
}

impl Fields for Fixed {
    #[inline(always)]
    fn size(&self) -> usize {
        if self.1 == 0 { 0 } else { 9 }
    }

    #[inline(always)]
    fn write(self, out: &mut Vec<u8>) {
        if self.1 != 0 {
            out.push(self.0 << 3 | FIXED);
            out.extend_from_slice(&self.1.to_le_bytes());
        }
    }
}

impl Fields for Blob<'_> {
    #[inline(always)]
    fn size(&self) -> usize {
        if self.1.is_empty() { 0 } else { 1 + varint_size(self.1.len() as u64) + self.1.len() }
    }

    #[inline(always)]
    fn write(self, out: &mut Vec<u8>) {
        if !self.1.is_empty() {
            write_head(self.0, DELIMITED, self.1.len() as u64, out);
            out.extend_from_slice(self.1);
        }
    }
}

impl<T: Fields> Fields for Nested<T> {
    #[inline(always)]
    fn size(&self) -> usize {
        1 + varint_size(self.1.size() as u64) + self.1.size()
    }

    #[inline(always)]
    fn write(self, out: &mut Vec<u8>) {
        write_head(self.0, DELIMITED, self.1.size() as u64, out);
        self.1.write(out);
    }
}

impl<M: Message> Fields for Generic<'_, M> {
    fn size(&self) -> usize {
        self.0.encoded_len()
    }

    fn write(self, out: &mut Vec<u8>) {
        self.0.encode_raw(out);
    }
}

macro_rules! tuples {
    ($(($($part:ident $place:tt),*))*) => {$(
        impl<$($part: Fields),*> Fields for ($($part,)*) {
            #[inline(always)]
            fn size(&self) -> usize {
                0 $(+ self.$place.size())*
            }

            #[inline(always)]
            fn write(self, out: &mut Vec<u8>) {
                $(self.$place.write(out);)*
            }
        }
    )*};
}

tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4));

/// A field that is not next counts as absent, so only [`Self::end`] shows that a message was understood. None stands
/// for bytes that are left to the generated decoder.
#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline(always)]
    fn has(&mut self, field: u8, form: u8) -> bool {
        let rest = self.0.strip_prefix(&[field << 3 | form]);
        rest.map(|rest| self.0 = rest).is_some()
    }

    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for (place, &byte) in self.0.iter().take(10).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                self.0 = &self.0[place + 1..];
                return (place < 9 || byte < 2).then_some(value);
            }
        }
        None
    }

    /// A length, and so many bytes.
    #[inline(always)]
    pub fn delimited(&mut self) -> Option<&'a [u8]> {
        let len = self.varint()?.try_into().ok()?;
        self.0.split_off(..len)
    }

    #[inline(always)]
    pub fn number(&mut self, field: u8) -> Option<u64> {
        if self.has(field, VARINT) { self.varint() } else { Some(0) }
    }

    #[inline(always)]
    pub fn fixed(&mut self, field: u8) -> Option<u64> {
        if self.has(field, FIXED) { self.0.split_off(..8)?.try_into().ok().map(u64::from_le_bytes) } else { Some(0) }
    }

    #[inline(always)]
    pub fn blob(&mut self, field: u8) -> Option<&'a [u8]> {
        if self.has(field, DELIMITED) { self.delimited() } else { Some(&[]) }
    }

    /// Takes nothing unless the whole field is next.
    #[inline(always)]
    pub fn nested(&mut self, field: u8) -> Option<Self> {
        let mut rest = *self;
        let inner = rest.has(field, DELIMITED).then(|| rest.delimited())??;
        *self = rest;
        Some(Self(inner))
    }

    #[inline(always)]
    pub fn end(self) -> Option<()> {
        self.0.is_empty().then_some(())
    }
}
