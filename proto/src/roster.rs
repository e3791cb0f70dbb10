//! Which nodes are meant to be the voters of each group. The control group keeps this, and each group's
//! leader steers its own membership towards it. No I/O.

use yoredb_common::{ErrorCode, GroupId, Member, NodeId, Result, ShardId, stored_as};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roster {
    groups: Vec<Seats>,
}
stored_as!(Roster { groups });

/// The places in one group, and who has them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seats {
    pub group: GroupId,
    pub count: u16,
    pub members: Vec<Member>,
    /// The members at the moment when the last seat was first taken. Empty until then.
    pub founders: Vec<Member>,
}
stored_as!(Seats { group, count, members, founders });

impl Roster {
    /// A cluster whose shards have no replicas yet.
    pub fn new(coordinators: Vec<Member>, shards: &[ShardId], replicas: u16) -> Self {
        let control = Seats {
            group: GroupId::Control,
            count: coordinators.len() as u16,
            members: coordinators.clone(),
            founders: coordinators,
        };
        let shard = |id: &ShardId| Seats {
            group: GroupId::Shard(*id),
            count: replicas,
            members: Vec::new(),
            founders: Vec::new(),
        };
        Self { groups: [control].into_iter().chain(shards.iter().map(shard)).collect() }
    }

    pub fn groups(&self) -> &[Seats] {
        &self.groups
    }

    pub fn seats(&self, group: GroupId) -> Option<&Seats> {
        self.groups.iter().find(|seats| seats.group == group)
    }

    pub fn lists(&self, group: GroupId, member: &Member) -> bool {
        self.seats(group).is_some_and(|seats| seats.members.contains(member))
    }

    /// The nodes that should vote in `group`, once it has been founded.
    pub fn voters(&self, group: GroupId) -> Option<Vec<NodeId>> {
        let seats = self.seats(group).filter(|seats| !seats.founders.is_empty())?;
        Some(seats.members.iter().map(|member| member.node).collect())
    }

    /// Gives `member` its own seat back, or the seat of the node that was at its address, or a free one. The first
    /// replica of the shard after the last adds that shard.
    pub fn enroll(&mut self, group: GroupId, member: Member) -> Result<()> {
        let next = ShardId(self.groups.len().saturating_sub(1) as u16);
        if let (true, [_, Seats { count, .. }, ..]) = (group == GroupId::Shard(next), &self.groups[..]) {
            self.groups.push(Seats { group, count: *count, members: Vec::new(), founders: Vec::new() });
        }
        let Some(seats) = self.groups.iter_mut().find(|seats| seats.group == group) else {
            return Err(ErrorCode::Unavailable.because(format!(
                "shards count from 0 and are added in order, so {group} waits for shard {next}"
            )));
        };
        let own = seats.members.iter().position(|seated| seated.node == member.node);
        match own.or_else(|| seats.members.iter().position(|seated| seated.address == member.address)) {
            Some(seat) => seats.members[seat] = member,
            None if seats.members.len() < usize::from(seats.count) => seats.members.push(member),
            None => {
                let addresses: Vec<&str> = seats.members.iter().map(|seated| &*seated.address).collect();
                return Err(ErrorCode::ArgumentError.because(format!(
                    "group {group} has all its replicas already: {}. To replace one, start at its address.",
                    addresses.join(", ")
                )));
            }
        }
        if seats.founders.is_empty() && seats.members.len() == usize::from(seats.count) {
            seats.founders = seats.members.clone();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHARD: GroupId = GroupId::Shard(ShardId(0));

    fn member(node: u64, address: &str) -> Member {
        Member { node: NodeId(node), address: address.to_owned() }
    }

    #[test]
    fn the_founders_are_fixed_once_and_a_newcomer_only_takes_over_a_seat() {
        let mut roster = Roster::new(vec![member(9, "c")], &[ShardId(0)], 2);
        roster.enroll(SHARD, member(1, "a")).unwrap();
        roster.enroll(SHARD, member(2, "a")).unwrap();
        assert_eq!(roster.voters(SHARD), None);
        roster.enroll(SHARD, member(3, "b")).unwrap();

        roster.enroll(SHARD, member(4, "b")).unwrap();
        roster.enroll(SHARD, member(2, "moved")).unwrap();
        let seats = roster.seats(SHARD).unwrap();
        assert_eq!(seats.founders, [member(2, "a"), member(3, "b")]);
        assert_eq!(seats.members, [member(2, "moved"), member(4, "b")]);

        let before = roster.clone();
        assert!(roster.enroll(SHARD, member(5, "c")).unwrap_err().message().contains("moved, b"));
        let later = |shard| GroupId::Shard(ShardId(shard));
        assert!(roster.enroll(later(2), member(5, "c")).unwrap_err().message().contains("waits for shard 1"));
        assert_eq!(roster, before);
        roster.enroll(later(1), member(5, "c")).unwrap();
        assert_eq!(roster.seats(later(1)).map(|seats| (seats.count, seats.members.len())), Some((2, 1)));
    }
}
