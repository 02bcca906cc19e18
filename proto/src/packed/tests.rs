//! The generated code is the judge, of good messages and of damaged ones.

use std::fmt::Debug;

use bytes::Bytes;
use fastrand::Rng;
use prost::{DecodeError, Message};

use super::*;
use crate::{
    internal::{self, FromSidecar, Operation, Outcome, Record, ToSidecar, record::Effect},
    limits::BATCH_CALLS,
    v1::{self, Call, PipelineRequest, PipelineResponse, Reply, call::Request, reply::Response},
};

const SEEDS: u64 = 300;

fn number(random: &mut Rng) -> u64 {
    random.u64(..).checked_shr(random.u32(..80)).unwrap_or(0)
}

fn blob(random: &mut Rng) -> Bytes {
    (0..number(random) % 200).map(|_| random.u8(..)).collect()
}

fn rarely(random: &mut Rng) -> bool {
    random.u8(..8) == 0
}

fn several<T>(random: &mut Rng, make: impl Fn(&mut Rng) -> T) -> Vec<T> {
    (0..random.u8(..5)).map(|_| make(random)).collect()
}

fn decode_alike<T: Debug + PartialEq>(
    random: &mut Rng,
    good: Vec<u8>,
    quick: impl Fn(Bytes) -> Result<T, DecodeError>,
    generated: impl Fn(Bytes) -> Result<T, DecodeError>,
) {
    let mut samples = vec![good.clone(), good.repeat(2), [&[0x60, 1], &good[..]].concat()];
    for _ in 0..good.len().min(40) {
        let (mut damaged, place) = (good.clone(), random.usize(..good.len()));
        samples.push(good[..place].into());
        damaged[place / random.usize(1..10)] = random.u8(..);
        samples.push(damaged);
    }
    for sample in samples.into_iter().map(Bytes::from) {
        assert_eq!(quick(sample.clone()).ok(), generated(sample.clone()).ok(), "{sample:?}");
    }
}

/// An item with an unknown field is the one thing that the quick decoders read otherwise, on purpose.
fn unless_unknown<M: Message>(decoded: Result<M, DecodeError>, size: usize) -> Result<Option<M>, DecodeError> {
    decoded.map(|message| Some(message).filter(|message| message.encoded_len() >= size))
}

fn quick<M: Quick>(bytes: Bytes) -> Result<Option<M>, DecodeError> {
    let is_known = generated::<M>(bytes.clone()).is_ok_and(|known| known.is_some());
    M::unpack(bytes).map(|message| is_known.then_some(message))
}

fn generated<M: Quick>(bytes: Bytes) -> Result<Option<M>, DecodeError> {
    unless_unknown(M::decode(bytes.clone()), bytes.len())
}

/// With the rest of the batch.
fn quick_record(mut batch: Bytes) -> Result<(Option<Record>, Bytes), DecodeError> {
    let is_known = generated_record(batch.clone()).is_ok_and(|(known, _)| known.is_some());
    Ok((Some(unpack_record(&mut batch)?).filter(|_| is_known), batch))
}

fn generated_record(mut batch: Bytes) -> Result<(Option<Record>, Bytes), DecodeError> {
    let size = prost::decode_length_delimiter(batch.clone())?;
    Ok((unless_unknown(Record::decode_length_delimited(&mut batch), size)?, batch))
}

#[test]
fn an_item_with_an_unknown_field_is_decoded_as_one_that_nobody_knows() {
    let nested = |field: u8, bytes: &[u8]| [&[field << 3 | 2, bytes.len() as u8], bytes].concat();
    let with_flag = |known: Vec<u8>| [known, vec![0xf8, 0x07, 1]].concat();
    let put = Operation { kind: 2, key: "key".into(), ..Operation::default() };
    let batch = [nested(2, &with_flag(put.encode_to_vec())), nested(2, &put.encode_to_vec())].concat();
    let expected = internal::Operations { operations: vec![Operation::default(), put], ..Default::default() };
    let decoded = FromSidecar::unpack(nested(2, &batch).into()).unwrap().message;
    assert_eq!(decoded, Some(internal::from_sidecar::Message::Operations(expected)));

    let notice = internal::Notice { news: Some(internal::notice::News::Granted(1)) };
    let batch = [nested(1, &with_flag(Vec::new())), nested(2, &with_flag(notice.encode_to_vec()))].concat();
    let outcomes = vec![Outcome { verdict: -1, ..Outcome::default() }];
    let expected = internal::Outcomes { outcomes, notices: vec![Default::default()] };
    let decoded = ToSidecar::unpack(nested(2, &batch).into()).unwrap().message;
    assert_eq!(decoded, Some(internal::to_sidecar::Message::Outcomes(expected)));

    let without_effect = Record { effect: None, dedup_record: Some(Default::default()) };
    let is_known = |record: Vec<u8>| unpack_record(&mut nested(0, &record)[1..].to_vec().into()).unwrap().is_known();
    let remove = Effect::Remove(internal::RemoveEntry { cause: 99, ..Default::default() });
    assert!(is_known(without_effect.encode_to_vec()) && !is_known(with_flag(without_effect.encode_to_vec())));
    assert!(!is_known(Record { effect: Some(remove), dedup_record: None }.encode_to_vec()));
}

fn check<M: Quick + Debug + PartialEq>(random: &mut Rng, message: M) {
    assert_eq!(message.pack(), message.encode_to_vec());
    decode_alike(random, message.encode_to_vec(), quick::<M>, generated::<M>);
}

#[test]
fn operations_and_outcomes_are_as_the_generated_code_has_them() {
    for random in &mut Vec::from_iter((0..SEEDS).map(Rng::with_seed)) {
        let operations = several(random, |it| Operation {
            kind: it.i32(-1..5),
            cache: number(it),
            key: blob(it),
            value: blob(it),
            sequence: number(it),
            keep_below: number(it) as u32,
            time_to_live_ms: rarely(it).then_some(0),
            redirected: rarely(it),
            ..Operation::default()
        });
        let [low_watermark, recalled, heard_below] = [(); 3].map(|()| number(random));
        let pacing = random.bool().then(|| internal::Pacing { heard: number(random), small_bytes: 1, window_bytes: 0 });
        let batch = internal::Operations { low_watermark, operations, recalled, heard_below, pacing };
        check(random, FromSidecar { message: Some(internal::from_sidecar::Message::Operations(batch)) });

        let outcomes = several(random, |it| Outcome {
            verdict: it.i32(-1..3),
            number: number(it),
            value: blob(it),
            keep_ms: number(it) as u32,
            touch_ms: number(it) as u32,
            held_until: rarely(it).into(),
            ..Outcome::default()
        });
        let notices = several(random, |it| internal::Notice { news: Some(internal::notice::News::Synced(number(it))) });
        let batch = internal::Outcomes { outcomes, notices };
        check(random, ToSidecar { message: Some(internal::to_sidecar::Message::Outcomes(batch)) });
    }
}

#[test]
fn records_are_as_the_generated_code_has_them() {
    for random in &mut Vec::from_iter((0..SEEDS).map(Rng::with_seed)) {
        let [cache, version, expires_at, time_to_idle_ms, idle_until, session, sequence, low_watermark] =
            [(); 8].map(|()| number(random));
        let (key, value, behind, moved) = (blob(random), blob(random), rarely(random), rarely(random));
        let groups = Vec::from_iter(rarely(random).then(String::new));
        let put = internal::PutEntry {
            cache,
            key,
            value,
            version,
            expires_at,
            time_to_idle_ms,
            idle_until,
            groups,
            behind,
            moved,
        };
        let (verdict, has_value) = (random.i32(0..3), random.bool());
        let record = Record {
            effect: Some(if rarely(random) { Effect::ClearCache(cache) } else { Effect::Put(put) }),
            dedup_record: random.bool().then_some(internal::DedupRecord {
                session,
                sequence,
                low_watermark,
                verdict,
                version,
                has_value,
            }),
        };
        let mut batch = Vec::new();
        pack_record(&record, &mut batch);
        assert_eq!(batch, record.encode_length_delimited_to_vec());
        decode_alike(random, batch, quick_record, generated_record);
    }
}

#[test]
fn calls_and_replies_are_as_the_generated_code_has_them() {
    let mut plain = [0, 0];
    for random in &mut Vec::from_iter((0..SEEDS).map(Rng::with_seed)) {
        let calls = several(random, |it| {
            let (cache, key, value, rare) = ("é".repeat(it.usize(..3)), blob(it), blob(it), rarely(it));
            let request = match it.bool() {
                true => Request::Get(v1::GetRequest { cache, key, quiet: rare, ..Default::default() }),
                false => Request::Put(v1::PutRequest { cache, key, value, keep_expiry: rare, ..Default::default() }),
            };
            Call { id: number(it), request: Some(request).filter(|_| !rarely(it)), ..Default::default() }
        });
        let (request, mut again) = (Packed(PipelineRequest { calls }.encode_to_vec().into()), Vec::new());
        for call in request.calls().unwrap() {
            plain[0] += u64::from(matches!(call, PackedCall::Plain(_)));
            match call {
                PackedCall::Plain(call) => call.write(&mut again),
                PackedCall::Other(call) => PipelineRequest { calls: vec![*call] }.encode_raw(&mut again),
            }
        }
        assert_eq!(again, request.0);
        let quick = |bytes| {
            let batch = Packed::decode(bytes)?;
            Ok(batch.calls()?.into_iter().map(|call| call.unpack(&batch)).collect())
        };
        decode_alike(random, again, quick, |bytes| Ok(PipelineRequest::decode(bytes)?.calls));

        let replies = several(random, |it| {
            let (value, version, degraded, applied) = (blob(it), number(it), rarely(it), !rarely(it));
            let entry = applied.then_some(v1::Entry { key: Bytes::new(), value, version });
            let response = match it.bool() {
                true => Response::Get(v1::GetResponse { entry, degraded, ..Default::default() }),
                false => Response::Put(v1::PutResponse { version, applied, degraded, ..Default::default() }),
            };
            Reply { id: number(it), response: Some(response) }
        });
        let (response, mut again) = (Packed(PipelineResponse { replies }.encode_to_vec().into()), Vec::new());
        for reply in response.replies().unwrap() {
            plain[1] += u64::from(!matches!(reply, PackedReply::Other(_)));
            reply.write(&mut again);
        }
        assert_eq!(again, response.0);
        let quick = |bytes| {
            let batch = Packed::decode(bytes)?;
            Ok(batch.replies()?.into_iter().map(|reply| reply.unpack(&batch)).collect())
        };
        decode_alike(random, again, quick, |bytes| Ok(PipelineResponse::decode(bytes)?.replies));
    }
    assert!(plain.iter().all(|&count| count > SEEDS), "few took the quick way: {plain:?}");
}

#[test]
fn unpacking_stops_just_past_the_limit() {
    let batch = Packed(PipelineRequest { calls: vec![Call::default(); 5 * BATCH_CALLS] }.encode_to_vec().into());
    assert_eq!(batch.calls().unwrap().len(), BATCH_CALLS + 1);
}

#[test]
fn fuzz_against_the_generated_code() {
    fn alike<T: Debug + PartialEq>(
        sample: Vec<u8>,
        quick: impl Fn(Bytes) -> Result<T, DecodeError>,
        generated: impl Fn(Bytes) -> Result<T, DecodeError>,
    ) {
        terrace_fuzz::fuzz(&[sample], |input| {
            let decoded = quick(Bytes::copy_from_slice(input)).ok();
            assert_eq!(decoded, generated(Bytes::copy_from_slice(input)).ok());
            decoded.is_some()
        });
    }
    let (cache, key, value) = (String::from("cache"), Bytes::from("key"), Bytes::from("value"));

    let put = Operation { kind: 2, cache: 1, key: key.clone(), value: value.clone(), ..Operation::default() };
    let batch =
        internal::Operations { low_watermark: 1, operations: vec![put; 2], recalled: 2, heard_below: 3, pacing: None };
    let message = FromSidecar { message: Some(internal::from_sidecar::Message::Operations(batch)) };
    alike(message.encode_to_vec(), quick::<FromSidecar>, generated);

    let hit = Outcome { number: 1 << 40, value: value.clone(), keep_ms: 9, ..Outcome::default() };
    let batch = internal::Outcomes { outcomes: vec![hit; 2], notices: Vec::new() };
    let message = ToSidecar { message: Some(internal::to_sidecar::Message::Outcomes(batch)) };
    alike(message.encode_to_vec(), quick::<ToSidecar>, generated);

    let put = internal::PutEntry { cache: 1, key: key.clone(), value: value.clone(), version: 7, ..Default::default() };
    let dedup_record = Some(internal::DedupRecord { session: 1, sequence: 2, ..Default::default() });
    let record = Record { effect: Some(Effect::Put(put)), dedup_record }.encode_length_delimited_to_vec();
    alike(record, quick_record, generated_record);

    let get = Request::Get(v1::GetRequest { cache: cache.clone(), key: key.clone(), ..Default::default() });
    let put = Request::Put(v1::PutRequest { cache, key, value: value.clone(), ..Default::default() });
    let calls = [get, put].map(|request| Call { id: 1, request: Some(request), ..Default::default() }).into();
    let quick = |bytes| {
        let batch = Packed::decode(bytes)?;
        Ok(batch.calls()?.into_iter().map(|call| call.unpack(&batch)).collect())
    };
    alike(PipelineRequest { calls }.encode_to_vec(), quick, |bytes| Ok(PipelineRequest::decode(bytes)?.calls));

    let entry = Some(v1::Entry { key: Bytes::new(), value, version: 7 });
    let found = Response::Get(v1::GetResponse { entry, ..Default::default() });
    let applied = Response::Put(v1::PutResponse { version: 7, applied: true, ..Default::default() });
    let replies = [found, applied].map(|response| Reply { id: 1, response: Some(response) }).into();
    let quick = |bytes| {
        let batch = Packed::decode(bytes)?;
        Ok(batch.replies()?.into_iter().map(|reply| reply.unpack(&batch)).collect())
    };
    alike(PipelineResponse { replies }.encode_to_vec(), quick, |bytes| Ok(PipelineResponse::decode(bytes)?.replies));
}
