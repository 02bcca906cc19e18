//! The requests that carry many calls or keys.
//!
//! Decoding keeps one item more than [`BATCH_CALLS`] and skips the rest. A generated decoder would turn 64 MiB of
//! empty items into gigabytes before anyone could count them.

use bytes::{Buf, BufMut, Bytes};
use prost::{
    DecodeError, Message,
    encoding::{self, DecodeContext, WireType, skip_field},
};

use crate::{
    limits::BATCH_CALLS,
    v1::{Call, NewEntry},
};

macro_rules! batch {
    ($name:ident {
        $($form:ident $field:ident: $type:ty = $field_tag:literal;)*
        [$kind:ident] $items:ident: $item:ty = $tag:literal
    }) => {
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct $name {
            $(pub $field: $type,)*
            pub $items: Vec<$item>,
        }

        impl Message for $name {
            fn encode_raw(&self, buf: &mut impl BufMut) {
                $(encoding::$form::encode($field_tag, &self.$field, buf);)*
                encoding::$kind::encode_repeated($tag, &self.$items, buf);
            }

            fn merge_field(
                &mut self,
                tag: u32,
                wire_type: WireType,
                buf: &mut impl Buf,
                context: DecodeContext,
            ) -> Result<(), DecodeError> {
                match tag {
                    $($field_tag => encoding::$form::merge(wire_type, &mut self.$field, buf, context),)*
                    $tag if self.$items.len() <= BATCH_CALLS => {
                        encoding::$kind::merge_repeated(wire_type, &mut self.$items, buf, context)
                    }
                    _ => skip_field(wire_type, tag, buf, context),
                }
            }

            fn encoded_len(&self) -> usize {
                $(encoding::$form::encoded_len($field_tag, &self.$field) +)*
                encoding::$kind::encoded_len_repeated($tag, &self.$items)
            }

            fn clear(&mut self) {
                *self = Self::default();
            }
        }
    };
}

batch!(PipelineRequest { [message] calls: Call = 1 });
batch!(GetAllRequest {
    string cache: String = 1;
    string transaction: String = 3;
    bytes context: Bytes = 4;
    bool bypass_loader: bool = 5;
    [bytes] keys: Bytes = 2
});
batch!(PutAllRequest {
    string cache: String = 1;
    string transaction: String = 3;
    int32 writer: i32 = 4;
    [message] entries: NewEntry = 2
});
batch!(RemoveAllRequest {
    string cache: String = 1;
    string transaction: String = 3;
    int32 writer: i32 = 4;
    [bytes] keys: Bytes = 2
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decoding_stops_just_past_the_limit() {
        for (sent, kept) in [(3, 3), (BATCH_CALLS, BATCH_CALLS), (5 * BATCH_CALLS, BATCH_CALLS + 1)] {
            let calls: Vec<_> = (0..sent as u64).map(|id| Call { id, request: None }).collect();
            let bytes = PipelineRequest { calls: calls.clone() }.encode_to_vec();
            assert_eq!(PipelineRequest::decode(bytes.as_slice()).unwrap().calls, calls[..kept]);
        }
    }
}
