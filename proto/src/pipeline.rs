use bytes::{Buf, BufMut};
use prost::{
    DecodeError, Message,
    encoding::{DecodeContext, WireType, message, skip_field},
};

use crate::{limits::BATCH_CALLS, v1::Call};

const CALLS_TAG: u32 = 1;

/// A batch of calls.
///
/// Decoding keeps one call more than [`BATCH_CALLS`] and skips the rest. The generated decoder would turn
/// 64 MiB of empty calls into gigabytes before anyone could count them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PipelineRequest {
    pub calls: Vec<Call>,
}

impl Message for PipelineRequest {
    fn encode_raw(&self, buf: &mut impl BufMut) {
        message::encode_repeated(CALLS_TAG, &self.calls, buf);
    }

    fn merge_field(
        &mut self,
        tag: u32,
        wire_type: WireType,
        buf: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        if tag == CALLS_TAG && self.calls.len() <= BATCH_CALLS {
            message::merge_repeated(wire_type, &mut self.calls, buf, context)
        } else {
            skip_field(wire_type, tag, buf, context)
        }
    }

    fn encoded_len(&self) -> usize {
        message::encoded_len_repeated(CALLS_TAG, &self.calls)
    }

    fn clear(&mut self) {
        self.calls.clear();
    }
}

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
