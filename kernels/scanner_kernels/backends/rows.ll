; Apply @one_batch to every row of a table, $lanes rows at a time. A batch's first row fills any lanes that are left.

@read_words = private constant [$reads x i64] [$read_words]

define void @each_row(ptr noalias %inputs, ptr noalias %outputs, i64 %rows) #0 {
entry:
  %table = alloca [$table_words x double], align 64
  %room = alloca [$room x i8], align 64
  %written = getelementptr [$lanes x double], ptr %table, i64 $reads
  $flush_subnormals
  br label %batch

batch:
  %first = phi i64 [0, %entry], [%first.next, %batch.end]
  br label %gather.lane

gather.lane:
  %lane = phi i64 [0, %batch], [%lane.next, %gather.end]
  %wanted = add i64 %first, %lane
  %exists = icmp ult i64 %wanted, %rows
  %row = select i1 %exists, i64 %wanted, i64 %first
  br label %gather

gather:
  %read = phi i64 [0, %gather.lane], [%read.next, %gather]
  %word.at = getelementptr i64, ptr @read_words, i64 %read
  %word = load i64, ptr %word.at
  %given.from = getelementptr [$input_words x double], ptr %inputs, i64 %row, i64 %word
  %given = load double, ptr %given.from
  %given.to = getelementptr [$lanes x double], ptr %table, i64 %read, i64 %lane
  store double %given, ptr %given.to
  %read.next = add i64 %read, 1
  %more.reads = icmp ult i64 %read.next, $reads
  br i1 %more.reads, label %gather, label %gather.end

gather.end:
  %lane.next = add i64 %lane, 1
  %more.lanes = icmp ult i64 %lane.next, $lanes
  br i1 %more.lanes, label %gather.lane, label %compute

compute:
  call void @one_batch(ptr %table, ptr null, ptr %room)
  br label %scatter.lane

scatter.lane:
  %place = phi i64 [0, %compute], [%place.next, %batch.end]
  %result = add i64 %first, %place
  br label %scatter

scatter:
  %write = phi i64 [0, %scatter.lane], [%write.next, %scatter]
  %found.from = getelementptr [$lanes x double], ptr %written, i64 %write, i64 %place
  %found = load double, ptr %found.from
  %found.to = getelementptr [$writes x double], ptr %outputs, i64 %result, i64 %write
  store double %found, ptr %found.to
  %write.next = add i64 %write, 1
  %more.writes = icmp ult i64 %write.next, $writes
  br i1 %more.writes, label %scatter, label %scatter.end

scatter.end:
  %place.next = add i64 %place, 1
  %first.next = add i64 %result, 1
  %more.rows = icmp ult i64 %first.next, %rows
  br i1 %more.rows, label %batch.end, label %done

batch.end:
  %more.places = icmp ult i64 %place.next, $lanes
  br i1 %more.places, label %scatter.lane, label %batch

done:
  $restore_subnormals
  ret void
}
