//! A get brings no more than its sidecar has said that it has room for.

use std::collections::VecDeque;

use terrace_proto::internal::{FromSidecar, Pacing, ToSidecar, from_sidecar, operation::Kind, to_sidecar};

/// Follows one stream, as its sidecar sees it.
#[derive(Default)]
pub struct Window {
    /// For each unanswered operation: the terms of its batch, whether it is a get, and what was set aside for it.
    sent: VecDeque<(Option<Pacing>, bool, u32)>,
    answered: u64,
    /// The large values, each with its number among the outcomes.
    large: VecDeque<(u64, usize)>,
}

impl Window {
    pub fn on_sent(&mut self, message: &FromSidecar) {
        let Some(from_sidecar::Message::Operations(batch)) = &message.message else { return };
        self.sent.extend(batch.operations.iter().map(|it| (batch.pacing, it.kind() == Kind::Get, it.reply_room)));
    }

    pub fn check(&mut self, message: &ToSidecar) {
        let Some(to_sidecar::Message::Outcomes(batch)) = &message.message else { return };
        for bytes in batch.outcomes.iter().map(|outcome| outcome.value.len()) {
            self.answered += 1;
            let (terms, is_get, set_aside) = self.sent.pop_front().expect("an outcome has an operation");
            let Some(terms) = terms.filter(|terms| bytes > terms.small_bytes as usize) else { continue };
            self.large.retain(|&(number, _)| number > terms.heard);
            self.large.push_back((self.answered, bytes));
            let on_their_way: usize = self.large.iter().map(|(_, bytes)| bytes).sum();
            assert!(
                !is_get || bytes <= set_aside as usize || on_their_way <= terms.window_bytes as usize,
                "replies of {on_their_way} bytes were on their way, against {terms:?}"
            );
        }
    }
}
