//! What every engine must do, by itself and inside a volume.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use bytes::Bytes;
use fastrand::Rng;
use tempfile::TempDir;
use terrace_disk::{Engine, EngineKind, Unusable, Volume};
use terrace_store::disk::{Fault, Job};

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

fn rows_from(engine: &mut dyn Engine, from: &[u8], most: usize) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut rows = Vec::new();
    let mut take = |key: &[u8], value: &[u8]| {
        rows.push((key.to_vec(), value.to_vec()));
        rows.len() < most
    };
    engine.scan(from, &mut take).unwrap();
    rows
}

#[test]
fn an_engine_is_an_ordered_map_that_outlives_being_closed() {
    for kind in EngineKind::ALL {
        let (folder, mut rng, mut model) = (TempDir::new().unwrap(), Rng::with_seed(1), Rows::new());
        let mut engine = kind.open(folder.path()).unwrap();
        let key = |rng: &mut Rng| vec![[0, 1, 128, 255][rng.usize(..4)]; [1, 2, 3, 4200][rng.usize(..4)]];
        for round in 0..300 {
            let mut change = |_| {
                let len = if rng.u32(..200) == 0 { 9 << 20 } else { [0, 10, 5000][rng.usize(..3)] };
                (key(&mut rng), (rng.u32(..4) > 0).then(|| vec![rng.u8(..); len]))
            };
            let batch: Vec<_> = (0..round % 7).map(&mut change).collect();
            engine.write(&mut batch.iter().map(|(key, value)| (&key[..], value.clone())), round % 10 == 0).unwrap();
            for (key, value) in batch {
                model.remove(&key);
                model.extend(value.map(|value| (key, value)));
            }
            if round % 60 == 59 {
                drop(engine);
                engine = kind.open(folder.path()).unwrap();
            }
            let from = key(&mut rng);
            assert!(engine.read(&from).unwrap().as_ref() == model.get(&from), "{kind}");
            let expected = model.range(from.clone()..).take(3).map(|(key, value)| (key.clone(), value.clone()));
            assert!(rows_from(&mut *engine, &from, 3).into_iter().eq(expected), "{kind}");
        }
        assert!(rows_from(&mut *engine, &[], usize::MAX).into_iter().eq(model), "{kind}");
    }
}

fn put(number: u8, sync: bool) -> Job {
    let row = |part| (vec![1, number, part].into(), Some(format!("value {number} {part} ").repeat(50).into()));
    Job { writes: vec![row(0), row(1)], sync, ..Job::default() }
}

fn all_rows(volume: &mut Volume) -> Result<Vec<(Bytes, Bytes)>, Fault> {
    Ok(volume.run(&Job { scan_from: Some(Bytes::new()), ..Job::default() })?.rows)
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// What a crash would leave of a volume with three writes, after `harm` was done from where the text is.
fn harmed(kind: EngineKind, last_is_synced: bool, text: &str, harm: fn(&mut Vec<u8>, usize)) -> (TempDir, Volume) {
    let (live, copy) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let mut volume = Volume::claim(live.path(), kind, 1).unwrap();
    [put(0, true), put(1, true), put(2, last_is_synced)].iter().for_each(|job| drop(volume.run(job).unwrap()));
    let mut harms = 0;
    for file in files(live.path()) {
        let (mut bytes, to) = (fs::read(&file).unwrap(), copy.path().join(file.strip_prefix(live.path()).unwrap()));
        // A log may be made long in advance.
        bytes.truncate(1 << 20);
        if let Some(at) = bytes.windows(text.len()).rposition(|window| window == text.as_bytes()) {
            harm(&mut bytes, at);
            harms += 1;
        }
        fs::create_dir_all(to.parent().unwrap()).unwrap();
        fs::write(to, bytes).unwrap();
    }
    assert_eq!(harms, 1, "{kind}");
    let volume = Volume::claim(copy.path(), kind, 2).unwrap();
    (copy, volume)
}

#[test]
fn a_torn_write_is_cut_off_whole() {
    for kind in EngineKind::ALL {
        let (_folder, mut volume) = harmed(kind, false, "value 2 1", Vec::truncate);
        assert_eq!((volume.id, all_rows(&mut volume).unwrap().len()), (1, 4), "{kind}");
        volume.run(&put(3, true)).unwrap();
        assert_eq!(all_rows(&mut volume).unwrap().len(), 6, "{kind}");
    }
}

#[test]
fn damage_to_what_was_synced_is_reported_and_a_wipe_ends_it() {
    let harms: [fn(&mut Vec<u8>, usize); 2] = [Vec::truncate, |bytes, at| bytes[at] ^= 1];
    for (kind, harm) in EngineKind::ALL.into_iter().flat_map(|kind| harms.map(|harm| (kind, harm))) {
        let (_folder, mut volume) = harmed(kind, true, "value 2 1", harm);
        assert!(matches!(all_rows(&mut volume), Err(Fault::Damaged(_))), "{kind}");
        volume.run(&Job { wipe: true, ..put(3, true) }).unwrap();
        assert_eq!(all_rows(&mut volume).unwrap().len(), 2, "{kind}");
    }
}

#[test]
fn discarded_rows_go_and_others_stay() {
    for kind in EngineKind::ALL {
        let folder = TempDir::new().unwrap();
        let mut volume = Volume::claim(folder.path(), kind, 1).unwrap();
        (0..3).for_each(|number| drop(volume.run(&put(number, false)).unwrap()));
        volume.run(&Job { discards: vec![vec![1, 1].into()], ..Job::default() }).unwrap();
        while volume.tidy() {}
        let left: Vec<_> = all_rows(&mut volume).unwrap().iter().map(|(key, _)| key[1]).collect();
        assert_eq!(left, [0, 0, 2, 2], "{kind}");
    }
}

#[test]
fn a_volume_that_is_in_use_or_of_another_kind_is_refused() {
    let folder = TempDir::new().unwrap();
    let first = Volume::claim(folder.path(), EngineKind::Sqlite, 7).unwrap();
    assert!(matches!(Volume::claim(folder.path(), EngineKind::Sqlite, 8), Err(Unusable::InUse)));
    drop(first);
    assert!(matches!(Volume::claim(folder.path(), EngineKind::Fjall, 8), Err(Unusable::Engine(EngineKind::Sqlite))));
    fs::write(folder.path().join("volume"), "terrace-volume 2 whatever comes").unwrap();
    assert!(matches!(Volume::claim(folder.path(), EngineKind::Sqlite, 8), Err(Unusable::Format(2))));
}
