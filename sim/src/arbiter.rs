//! The arbiter's rules, behind requests and answers that are lost, repeated and reordered.

use std::collections::BTreeMap;

use fastrand::Rng;
use terrace_arbiter::rules::{Floor, apply_plan, create, decide, rebuild, restore_level};
use terrace_proto::{
    Plan,
    internal::{ClusterId, ReportRequest, ReportResponse, Topology, report_response::Standing},
};

use super::network::{MS, Time};

pub struct Arbiter {
    pub plan: Plan,
    /// While it is lost, this is only for the checks.
    record: Topology,
    pub lost: bool,
    pub away_until: Time,
    /// Until then it is of a release that knows no feature level.
    pub older_until: Time,
    requests: Vec<(Time, ReportRequest)>,
    /// By the incarnation that they are for.
    answers: BTreeMap<u64, Vec<(Time, ReportResponse)>>,
    reports: BTreeMap<String, ReportRequest>,
}

pub fn cluster() -> ClusterId {
    ClusterId { uid: "uid".into(), ..ClusterId::default() }
}

fn arrivals(rng: &mut Rng, now: Time) -> Vec<Time> {
    let copies = [0, 2, 2].get(rng.usize(..10)).copied().unwrap_or(1);
    (0..copies).map(|_| now + if rng.u32(..10) == 0 { rng.u64(..2000 * MS) } else { rng.u64(..20 * MS) }).collect()
}

impl Arbiter {
    pub fn new(plan: Plan) -> Self {
        let record = create(cluster(), &plan, 1);
        Self {
            plan,
            record,
            lost: false,
            away_until: 0,
            older_until: 0,
            requests: Vec::new(),
            answers: BTreeMap::new(),
            reports: BTreeMap::new(),
        }
    }

    pub fn record(&self) -> &Topology {
        &self.record
    }

    pub fn edit(&mut self, edit: impl FnOnce(&Topology) -> Option<Topology>) {
        if let Some(record) = edit(&self.record).filter(|_| !self.lost) {
            self.record = record;
        }
    }

    pub fn follow_plan(&mut self, now: Time) {
        let plan = self.plan.clone();
        self.edit(|record| apply_plan(record, &plan, now / MS));
    }

    pub fn roll_back(&mut self, until: Time) {
        self.older_until = until;
        self.edit(|record| Some(Topology { feature_level: 0, revision: record.revision + 1, ..record.clone() }));
    }

    pub fn lose_record(&mut self) {
        // The real arbiter forgets a report within seconds, long before a record could be deleted twice.
        self.requests.retain(|(_, report)| !report.sealed);
        self.answers.values_mut().for_each(|answers| answers.retain(|(_, answer)| !answer.unseals));
        self.reports.clear();
        self.lost = true;
    }

    pub fn send(&mut self, rng: &mut Rng, now: Time, report: &ReportRequest) {
        self.requests.extend(arrivals(rng, now).into_iter().map(|at| (at, report.clone())));
    }

    pub fn answers_for(&mut self, now: Time, incarnation: u64) -> Vec<ReportResponse> {
        let Some(answers) = self.answers.get_mut(&incarnation).filter(|it| !it.is_empty()) else { return Vec::new() };
        answers.extract_if(.., |(at, _)| *at <= now).map(|(_, answer)| answer).collect()
    }

    /// `changed` sees the record before and after each request that is granted.
    pub fn step(&mut self, rng: &mut Rng, now: Time, mut changed: impl FnMut(&Topology, &Topology)) {
        let due: Vec<_> = self.requests.extract_if(.., |(at, _)| *at <= now).collect();
        let is_there = now >= self.away_until;
        for (_, report) in due.into_iter().filter(|_| is_there) {
            let member = report.member.clone().unwrap_or_default();
            if now >= self.older_until {
                self.edit(|record| restore_level(record, &report));
            }
            if let Some(change) = &report.change
                && let Ok(record) = decide(&self.record, report.stripe, &member, change, now / MS)
                && !self.lost
            {
                changed(&self.record, &record);
                self.record = record;
            }
            let answer = if self.lost {
                ReportResponse { standing: Standing::RecordLost.into(), ..ReportResponse::default() }
            } else {
                let topology = (self.record.revision > report.revision).then(|| self.record.clone());
                ReportResponse {
                    standing: Standing::Recorded.into(),
                    topology,
                    unseals: report.sealed,
                    ..ReportResponse::default()
                }
            };
            let answers = self.answers.entry(member.incarnation).or_default();
            answers.extend(arrivals(rng, now).into_iter().map(|at| (at, answer.clone())));
            self.reports.insert(member.name, report);
        }
        if self.lost {
            let reports: Vec<_> = self.reports.values().cloned().collect();
            // The operator knows them from its StatefulSets.
            let members = self.record.stripes.iter().flat_map(|stripe| stripe.wanted.clone()).collect();
            let floor = Floor { members, ..Floor::default() };
            if let Ok(record) = rebuild(&cluster(), &self.plan, &reports, |_| false, &floor, now / MS) {
                changed(&self.record, &record);
                (self.record, self.lost) = (record, false);
            }
        }
    }
}
