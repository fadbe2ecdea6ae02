# Each AP sends all streams through rf.chains chains.
name: pooled
kind: pooled
